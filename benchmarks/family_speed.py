"""The Score stage of the biobank scan with --mixed-model, over the same without it.

python -m benchmarks.family_speed [VARIANTS]
"""

import sys
import time
from contextlib import suppress
from unittest import mock

import daskgwas
from benchmarks.biobank import study
from daskgwas.pipelines.scan import pipeline


class Scored(Exception):
    """The nulls that follow are not needed."""


def score_seconds(**options) -> float:
    """Return the processor time of the stage's tasks."""
    seconds, score_chunk = [], pipeline.score_chunk

    def timed(*arguments):
        started = time.thread_time()
        summary = score_chunk(*arguments)
        seconds.append(time.thread_time() - started)
        return summary

    stop = mock.Mock(side_effect=Scored)
    with mock.patch.multiple(pipeline, score_chunk=timed, p_value_stages=stop), suppress(Scored):
        daskgwas.scan(**options, workers=1)
    return sum(seconds)


if __name__ == "__main__":
    inputs = vars(study(20_000, int(sys.argv[1]) if len(sys.argv) > 1 else 10_000))
    score_seconds(**inputs, mixed_model=True, region="1:1-100000")
    plain = score_seconds(**inputs, allow_relatives=True)
    mixed = score_seconds(**inputs, mixed_model=True)
    print(f"Score stage: {plain:.1f} CPU s without, {mixed:.1f} with, ratio {mixed / plain:.2f}")
