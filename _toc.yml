format: jb-book
root: book/index
parts:
  - caption: Before you begin
    chapters:
      - file: book/opening/how-flow-is-measured
  - caption: Methods
    numbered: 2
    chapters:
      - file: book/methods/budgets
      - file: book/methods/monte-carlo
  - caption: Cases
    numbered: 2
    chapters:
      - file: book/cases/totalized-volume
      - file: book/cases/constant-flow
      - file: book/cases/net-balance
      - file: book/cases/sewer
      - file: book/cases/trifurcation
      - file: book/cases/sampler
  - caption: Practice
    numbered: 2
    chapters:
      - file: book/practice/real-year
      - file: book/practice/missing-data
      - file: book/practice/is-the-loss-real
      - file: book/practice/sewer-bill
      - file: book/practice/network-calibration
      - file: book/practice/auditing-a-budget
      - file: book/practice/weigh-tank
      - file: book/practice/two-laboratories
  - caption: Worksheets
    numbered: 2
    chapters:
      - file: book/worksheets/totalize
      - file: book/worksheets/balance
      - file: book/worksheets/sewer
      - file: book/worksheets/bench
      - file: book/worksheets/calibrate
      - file: book/worksheets/sampler
      - file: book/worksheets/budget
  - caption: Reference
    numbered: 2
    chapters:
      - file: book/reference/audit
      - file: book/reference/outside-cases
      - file: book/reference/teachers
      - file: book/reference/auditors
      - file: book/reference/commands
      - file: book/reference/files
      - file: book/reference/descriptions
      - file: book/reference/api
      - file: book/reference/notation
      - file: book/reference/glossary
      - file: book/reference/colophon
      # Last, because LaTeX sets the entries at the end of the book.
      - file: book/reference/bibliography
