"""Proofs that an answer is global."""

from qpnorm_fast import GlobalIterate, solve, solve_global

from .checks import checked
from .problems import box, polytope, small, sphere

FAMILIES = {"ball": small, "sphere": sphere, "box": box, "polytope": polytope}
LARGEST = {"ball": 50, "sphere": 20, "box": 20, "polytope": 20}


class Proof:
    params, param_names = (list(FAMILIES), [10, 20, 50]), ["family", "n"]
    timeout = 300

    def setup(self, family: str, n: int) -> None:
        if n > LARGEST[family]:
            raise NotImplementedError("a proof takes too long")  # which asv takes as a skip
        self.problems, self.boxes = [FAMILIES[family](n, seed) for seed in range(3)], 0
        for problem in self.problems:
            seen: list[GlobalIterate] = []
            if not checked(problem, solve_global(**problem, callback=seen.append)).is_global:
                raise AssertionError("the gap is still open")
            self.boxes += seen[-1].nit

    def time_solve_global(self, family: str, n: int) -> None:
        for problem in self.problems:
            solve_global(**problem)

    def track_boxes(self, family: str, n: int) -> int:
        return self.boxes

    track_boxes.unit = "boxes"


class Certificate:
    """A solve in a ball whose rows are far away, and then the question."""

    params, param_names = [20, 200], ["n"]

    def setup(self, n: int) -> None:
        self.problem = small(n)
        self.problem["b"] += 100
        if not checked(self.problem, solve(**self.problem)).is_global:
            raise AssertionError("there is no certificate")

    def time_solve_and_ask(self, n: int) -> bool:
        return solve(**self.problem).is_global
