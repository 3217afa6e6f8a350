"""The six jobs, each a folder. A job reads its input, computes, and returns a result.

A job's ``__init__`` has its function, its ``_summary`` the result with its wording, and its
``_description`` the keys of its TOML file. What jobs share stands here:
``_input``, ``_meter`` for a meter's log, and ``_result``.
"""
