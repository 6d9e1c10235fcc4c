"""Findings on a search for improvements: what it could not show, and what the test part said."""

from collections.abc import Iterator

from da_engine.results.findings import Finding
from da_engine.results.improved import SIGNIFICANCE, Improved

_WORTH_A_WORD = 0.02
_CLEAR_MARGIN = 3


def improvement_findings(found: Improved, passed_over: int) -> Iterator[Finding]:
    if not any(change.accepted for change in found.changes):
        message = (
            f"No change{' that there was time to try' * found.out_of_time} forecast better than "
            "the stream by more than chance allows, so the spec is the stream's own."
        )
        yield Finding(code="nothing_helps", message=message)
    else:
        yield from _of_the_test(found)
    best = next((change for change in found.changes if not change.accepted), None)
    if best and best.gain >= _WORTH_A_WORD and SIGNIFICANCE < best.p_value < 0.5:
        message = (
            f"One change gained {best.gain:.1%}, but luck would do as well with a chance of "
            f"{best.p_value:.2f}: “{best.words}” A longer record, or a later test_from, may "
            "settle it."
        )
        yield Finding(code="gain_unproven", message=message)
    first = next(iter(found.missing_terms), None)
    if first and first.accepted and first.margin is not None and first.margin < _CLEAR_MARGIN:
        message = (
            f"The term {first.term} in the equation of {first.variable} helps, but another "
            f"explains the record nearly as well: the margin is {first.margin:.1f}. Observe more "
            "of the variables, or for longer, before you trust its name."
        )
        yield Finding(code="term_ambiguous", message=message)
    if found.out_of_time:
        message = (
            f"The time ran out after {found.tried:,} candidates. Another run may get further, and "
            "so differ. Raise seconds to let the search finish."
        )
        yield Finding(code="out_of_time", message=message)
    if passed_over > found.tried / 2:
        message = (
            f"{passed_over:,} of {found.tried:,} candidates were passed over: they blew up, do "
            "not suit the method, or need too much memory. A smaller model.dt, bounds or a filter "
            "may let more of them run."
        )
        yield Finding(code="mostly_passed_over", message=message)


def _of_the_test(found: Improved) -> Iterator[Finding]:
    if found.gain is None:
        message = (
            "The improved system blew up on the test part, where the stream's own did not. Keep "
            "the stream's spec, or add bounds and search again."
        )
    elif found.gain < 0:
        message = (
            f"On the test part the changes made the CRPS {-found.gain:.1%} worse. The system may "
            "have changed since the part that chose them. Keep the stream's spec for now."
        )
    else:
        if not found.interval or found.interval[0] <= 0:
            message = (
                f"On the test part the gain is {found.gain:.1%}, which could be chance. Hindcast "
                "the new spec once there is more of the record."
            )
            yield Finding(code="gain_unconfirmed", message=message)
        return
    yield Finding(code="worse_on_test", message=message)
