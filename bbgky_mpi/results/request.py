"""What a result of `auto` remembers of the run file that asked for it."""

import tomllib

import tomli_w

from bbgky_mpi.results.result import Result

#: The details that hold the [method] table as it was given, and the reasons for the choice.
REQUEST, REASONS = "method_given", "choice"


def requested_run_file(result: Result) -> str:
    """The run file with its [method] as it was given. `Result.run_file` has the chosen one."""
    if REQUEST not in result.details:
        return result.run_file
    given = tomllib.loads(str(result.details[REQUEST]))
    return tomli_w.dumps(tomllib.loads(result.run_file) | given)
