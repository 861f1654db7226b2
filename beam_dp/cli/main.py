"""The entry point: check everything that can be checked, run the job, publish."""

import argparse
import os
import sys
from collections.abc import Sequence

from beam_dp.cli import inputs, job, output
from beam_dp.cli.arguments import parse_arguments
from beam_dp.cli.columns import Columns
from beam_dp.cli.planning import plan_for_error
from beam_dp.cli.report.page import render
from beam_dp.cli.statistics import STATISTICS
from beam_dp.cli.tally import describe_tally
from beam_dp.cli.writers import Releases
from beam_dp.transforms.tables import arrow_schema

_FAILED = 1
_REFUSED = 2
_INTERRUPTED = 130
# The library's advice is in Python. This replaces it, in the messages that start with these words.
_ADVICE = {
    "max_events is needed": "Pass --max-events N, with a number that few users exceed.",
    "Publishing group names": "Pass --public-groups A,B, or a --delta such as 1e-9.",
    "Publishing item names": "Pass --universe A,B, or a --delta such as 1e-9.",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command and returns its exit status."""
    arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
    try:
        return _plan(arguments) if arguments.command == "plan" else _publish(arguments)
    except BrokenPipeError:
        # The reader (`head`, say) has had enough. Python would flush, and fail, again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except OSError as error:
        return _complain(error, _FAILED)
    except KeyboardInterrupt:
        return _INTERRUPTED


def _plan(arguments: argparse.Namespace) -> int:
    try:
        if arguments.error is None:
            print(STATISTICS[arguments.statistic].transform(arguments).explain())
        else:
            print(plan_for_error(arguments))
    except (ValueError, TypeError) as error:
        return _complain(error, _REFUSED)
    return 0


def _publish(arguments: argparse.Namespace) -> int:
    statistic = STATISTICS[arguments.statistic]
    try:
        transform = statistic.transform(arguments)
        columns = Columns.from_arguments(arguments)
        files = inputs.find_files(arguments.files)
        inputs.check_columns(files, columns)
        output.check_destinations(arguments.output, arguments.report, files)
        pipeline = job.new_pipeline(arguments.beam_options)
    except (ValueError, TypeError, OSError) as error:
        return _complain(error, _REFUSED)

    outcome = job.run(pipeline, files, columns, transform)
    print(describe_tally(outcome.counters), file=sys.stderr)
    releases = Releases(arrow_schema(transform._row_type), outcome.releases)
    report = None
    if arguments.report is not None:
        page = render(releases, transform, statistic.title(arguments))
        report = output.Report(arguments.report, page)
    output.publish(releases, arguments.output, report)
    return 0


def _complain(error: Exception, status: int) -> int:
    message = str(error).replace("\n", " ")
    for start, advice in _ADVICE.items():
        if message.startswith(start):
            message = f"{message.partition('. ')[0]}. {advice}"
    print("beam-dp: error:", message, file=sys.stderr)
    return status
