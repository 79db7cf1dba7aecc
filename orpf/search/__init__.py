"""What the stages share: the budget of a run, the answer, its verification and the searches.

One `RunControl` goes with the answer. Nothing starts a fresh budget within a run: a side problem gets
`run.aside()`. A search runs inside `with run.searching(...)`, which ends quietly at a limit or at Ctrl-C.
Work that concludes a run, such as the last replay of the outages, goes through `run.until_overdue`.

Securing adds a row for each limit that an outage breaks, and optimises again. Its state is the answer's
`Guard`, which never changes in place. Its one loop, `secured` in `outages/search.py`, is given the function
that optimises: a solve, the search over steps or actions, or a plan's held settings.
"""
