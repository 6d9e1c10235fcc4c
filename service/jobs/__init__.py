"""The kinds of job, and the checks that a request must pass to become one."""
