"""The tests of one span of days, under the calibration in use."""

import math

from volbreak.stats.history import History
from volbreak.stats.paper.cusum import PaperTests
from volbreak.stats.paper.dating import dates_differ
from volbreak.stats.paper.robust import RobustTests, robust_tests
from volbreak.stats.rules import Rules


class Span:
    """The days ``start:stop``, tested. Robust tests and date comparisons are computed on demand.

    The lazy values are not ``cached_property``: in Python 3.11 that holds one lock for all
    instances, which would make threads wait for each other.
    """

    def __init__(self, history: History, start: int, stop: int, rules: Rules, depth: int) -> None:
        self.history = history
        self.rules = rules
        self.depth = depth
        self.paper = PaperTests(history, start, stop, rules.explained_variance)
        self._robust: RobustTests | None = None
        self._dates_disagree: bool | None = None

    @property
    def robust(self) -> RobustTests:
        if self._robust is None:
            self._robust = robust_tests(self.history, self.paper.start, self.paper.stop)
        return self._robust

    @property
    def rejected(self) -> bool:
        if self.rules.calibration == "robust":
            return self.robust.global_log_p < math.log(self.rules.alpha)
        return self.paper.rejects(self.rules.alpha)

    @property
    def dates_disagree(self) -> bool:
        if self._dates_disagree is None:
            tests = self.robust if self.rules.calibration == "robust" else self.paper
            both_reject = max(tests.shape_log_p, tests.total_log_p) < math.log(self.rules.alpha)
            self._dates_disagree = both_reject and dates_differ(self.paper)
        return self._dates_disagree
