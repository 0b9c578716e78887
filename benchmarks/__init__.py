"""The benchmarks: `python -m benchmarks` lists them.

`problems/` has the functions and their known answers, `peers/` the other libraries, `runs/` the
benchmarks, and `papers/` the experiments of the published methods' papers.

To add one, put a module in `runs/` with a docstring and `main(runs, flag=default, ...)`. A keyword
becomes a flag. `runs.ours(work, jobs)` gives `{job: work(*job)}`, and `runs.peer` does so for
another library. A module joins the quick tier with `QUICK`, a list of `quick.Group`.
"""
