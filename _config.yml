title: Uncertainty in Flow Measurement
author: The meterbook authors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [_build, .venv, .git, .github, dist, docs, helpers, meterbook, notebooks, tests, "**.ipynb_checkpoints"]

# `meterbook build` executes the pages with papermill and turns this off.
# It is here so that a bare `jupyter-book build .` works too.
execute:
  execute_notebooks: cache
  timeout: 600
  stderr_output: warn

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

bibtex_bibfiles:
  - book/reference/sources.bib
  - book/reference/methods.bib
  - book/reference/balance.bib
  - book/reference/meters.bib
  - book/reference/comparisons.bib

latex:
  latex_engine: xelatex
  latex_documents:
    targetname: meterbook.tex

sphinx:
  extra_extensions:
    - sphinx-mathjax-offline
    - sphinx_exercise
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - meterbook.publishing.build.extension
  config:
    language: en
    nb_render_plugin: meterbook
    nb_render_markdown_format: myst
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    bibtex_default_style: plain
    math_numfig: true
    numfig_secnum_depth: 1
    numfig_format: {figure: Figure %s, table: Table %s, code-block: Listing %s, section: Section %s}
    autodoc_typehints: none
    autodoc_member_order: bysource
    add_module_names: false
    napoleon_use_ivar: true
    napoleon_attr_annotations: false
    toc_object_entries: false
    nitpick_ignore_regex: [["py:.*", ".*"]]
    html_copy_source: false
    html_show_search_summary: false # a browser may not fetch the pages from file://
    html_theme_options:
      # With the default, the theme's button for the contents is dead on a phone.
      navbar_persistent: []
      use_download_button: false
      use_fullscreen_button: false
      home_page_in_toc: true
    meterbook_site_only: [book/reference/api] # the PDF has only the text before its first section
    jblatex_load_imgconverter: false
    jblatex_show_tocs: false
    latex_domain_indices: false
    latex_table_style: [booktabs]
    latex_elements:
      papersize: a4paper
      figure_align: "!htbp" # a figure that does not fit lets the text fill the page
      extraclassoptions: openany,oneside
      # No index, so that the PDF needs neither makeindex nor xindy.
      makeindex: ""
      printindex: ""
      fncychap: ""
      # The front page loses its title in print.
      tableofcontents: \sphinxtableofcontents\chapter*{Preface}
      sphinxsetup: >-
        hmargin=24mm, vmargin=26mm, TitleColor={HTML}{003F63}, InnerLinkColor={HTML}{005A8C},
        verbatimforcewraps, verbatimmaxunderfull=2
      preamble: |
        \usepackage[font=small, labelfont=bf]{caption}
        \AtBeginEnvironment{savenotes}{\small}
        \AtBeginDocument{\MakeRobust\hyperlink} % for a citation in a caption
        \renewcommand{\sphinxtermref}[1]{#1} % a glossary term is not in italics
        % A short table stays on the page of its caption.
        \apptocmd{\sphinxattablestart}{\noindent\begin{minipage}{\linewidth}}{}{}
        \pretocmd{\sphinxattableend}{\end{minipage}\par}{}{}
        \renewcommand{\sphinxtablecontinued}[1]{\textit{(continued)}} % it may have no number
        % A box needs room for its title, and a section for its heading and a box's title.
        \BeforeBeginEnvironment{sphinxadmonition}{\Needspace{5\baselineskip}}
        \newcommand{\sectionbreak}{\Needspace{9\baselineskip}}
        \usepackage{flafter}
        \catcode`✗=\active \protected\def✗{\ensuremath{\times}} % which the bold font lacks
        \renewcommand{\floatpagefraction}{0.85}
        \renewcommand{\arraystretch}{1.12}
        \setcounter{tocdepth}{1}
        \setlength{\emergencystretch}{3em}
        \setmonofont{DejaVuSansMono}[Path=./, Extension=.ttf, Scale=0.84, BoldFont=*-Bold,
          ItalicFont=*-Oblique, BoldItalicFont=*-BoldOblique]
        \titleformat{\chapter}{\Huge\sffamily\bfseries\color{TitleColor}\raggedright}{\thechapter}{0.6em}{}
        \titleformat{\part}[display]{\Huge\sffamily\bfseries\color{TitleColor}\centering}{Part \thepart}{1em}{}
        \titlespacing*{\chapter}{0pt}{0pt}{24pt}
        % The solutions' chapter has no number, so that the others keep those of the site.
        \newcommand{\solutions}{\chapter*{Solutions}\addcontentsline{toc}{chapter}{Solutions}%
          \markboth{Solutions}{Solutions}}
        \newcommand{\solutionto}[2]{\subsubsection*{\hyperref[exercise:#1]{Exercise #2}
          \normalfont\small(page \pageref{exercise:#1})}\label{solution:#1}}
        \newcommand{\seesolution}[1]{\par\nopagebreak\vspace{-\medskipamount}%
          {\raggedleft\small\hyperref[solution:#1]{Solution on page \pageref*{solution:#1}}\par}}
        \renewenvironment{sphinxthebibliography}[1]
          {\renewcommand{\chapter}[2]{}\raggedright\begin{thebibliography}{#1}}{\end{thebibliography}}
