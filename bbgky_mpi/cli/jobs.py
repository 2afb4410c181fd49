"""From the options that `run` and `sweep` share to what they ask for."""

from argparse import Namespace

from bbgky_mpi.runs.run import Request


def job_request(options: Namespace, source: str, stem: str) -> Request:
    """`stem` names the output, unless -o does."""
    shard, shards = options.shard
    part = f".shard-{shard}-of-{shards}" if shards > 1 else ""
    return Request(
        source,
        options.output or f"{stem}{part}.h5",
        options.overrides,
        resume=options.resume,
        force=options.force,
        shard=options.shard,
        walltime=options.walltime,
    )
