import sys
from dataclasses import replace
from functools import partial

import click

from mccli.cli import options
from mccli.cli.batch.combine import combine, single_process
from mccli.cli.batch.plan import STANDARD, Inputs, Job, Outputs, Product, plan
from mccli.cli.batch.work import Facts, write_cloud
from mccli.io.sources import Source
from mccli.sampling.merge import merge, merged_chunks


def _place(inputs: Inputs, outputs: Outputs, job: Job) -> Job:
    alone = replace(inputs, paths=(job.name,), files_from=None)
    return plan(alone, outputs, Product("merged"))[0]


def _merge(outputs: Outputs, sources: list[Source], job: Job) -> Facts:
    from mccli.io.chunks import write_chunks

    assert job.output is not None
    is_las = job.format in ("las", "laz")
    if is_las and not outputs.preview and all(source.is_chunked for source in sources):
        target = sys.stdout.buffer if job.output == STANDARD else job.output
        with write_chunks(target, job.format) as writer:
            for chunk in merged_chunks(sources):
                writer.write(chunk)
        return {"points": writer.count}
    cloud = merge(sources)
    write_cloud(cloud, job.output, job.format, outputs)
    return {"points": int(cloud.finite().sum()) if is_las else len(cloud)}


@single_process
@click.command("merge")
@options.seed
@options.outputs
@options.inputs
@options.device
@options.general
def command(inputs: Inputs, outputs: Outputs, seed: int, device: str) -> None:
    """Join the rows of all inputs in one file, in order.

    LAS and LAZ files of any size are joined in little memory. Their scales, offsets and point
    formats may differ, but not their reference systems.

    \b
    mccli merge tiles/ -o survey.laz
    mccli merge north.ply south.pcd -o site.ply
    """
    options.check_device(device)
    combine(partial(_merge, outputs), partial(_place, inputs, outputs), inputs, outputs)
