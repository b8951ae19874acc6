"""Direct optimal control: the levels of all steps as one nonlinear programme for IPOPT.

The states are not variables (single shooting) and the Hessian is a quasi-Newton one, so an
iteration costs a few simulations however many compartments there are. IPOPT gets the objective and
its gradient from the planners' compiled adjoint.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any

import casadi
import numpy as np

from epi_envs.policies.control.shooting.shooter import Shooter

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "hessian_approximation": "limited-memory",
    "limited_memory_max_history": 12,
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    # The starts are good already, so the barrier must not push them far from their bounds.
    "mu_strategy": "monotone",
    "mu_init": 1e-5,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "slack_bound_push": 1e-4,
    "slack_bound_frac": 1e-4,
    "bound_mult_init_method": "mu-based",
    "tol": 1e-6,
    # At a kink in the costs the gradient never vanishes, but the objective still settles.
    "acceptable_tol": 1e3,
    "acceptable_compl_inf_tol": 1e-4,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_obj_change_tol": 1e-8,
    "acceptable_iter": 5,
    "max_iter": 150,
}


@dataclass(frozen=True)
class Attempt:
    levels: np.ndarray
    converged: bool
    status: str


class Programme:
    """The plans of `shooter`. `scale` is the size of the objective that matters."""

    def __init__(self, shooter: Shooter, scale: float):
        self._shooter, self._initial = shooter, shooter.initial_state()
        space, task = shooter.space, shooter.task
        steps, levers = task.steps, len(task.levers)
        scales = [scale] if task.budget is None else [scale, max(task.budget, 1e-9)]
        self._weights = steps / np.array(scales)
        self._last: tuple[bytes, np.ndarray, np.ndarray] | None = None
        self._interrupted: list[FrameType | None] = []

        size, kinds = (steps * levers, 1), (len(scales), 1)
        slopes = _Called([size, kinds], [(kinds[0], size[0])], lambda x, _: self._shot(x)[1])
        totals = _Called([size], [kinds], lambda x: self._shot(x)[0], slopes)
        shares = casadi.MX.sym("shares", levers, steps)
        results = totals(casadi.vec(shares))
        moves = shares - casadi.horzcat(space.shares(space.initial), shares[:, : steps - 1])
        limits: list[tuple[casadi.MX, float, float]] = [
            (moves[j, :].T, space.least[j] / span, space.most[j] / span)
            for j, span in enumerate(space.span)
            if space.steered[j] and space.free[j]
        ]
        if task.budget is not None:
            limits.append((results[1], -np.inf, steps))
        sizes = [limit[0].numel() for limit in limits]
        self._limits = {
            "lbg": np.repeat([limit[1] for limit in limits], sizes),
            "ubg": np.repeat([limit[2] for limit in limits], sizes),
        }
        problem = {
            "x": casadi.vec(shares),
            "f": results[0],
            "g": casadi.vertcat(*(limit[0] for limit in limits)),
        }
        stop = _Called(
            [(0, 0)] * casadi.nlpsol_n_out(), [(1, 1)], lambda *_: len(self._interrupted)
        )
        self._called = totals, stop  # CasADi does not keep them alive
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        options = {"ipopt": _OPTIONS, "iteration_callback": stop, "no_nlp_grad": True, **quiet}
        self._solver = casadi.nlpsol("plan", "ipopt", problem, options)

    def solve(self, levels: np.ndarray) -> Attempt:
        """From `levels` [step, lever], in which the levers that are not free stay as they are."""
        space = self._shooter.space
        shares = space.shares(levels)
        lowest, highest = (np.where(space.free, end, shares).ravel() for end in (0, 1))
        with _interrupts_put_off(self._interrupted):
            found = self._solver(x0=shares.ravel(), lbx=lowest, ubx=highest, **self._limits)
        stats = self._solver.stats()
        reached = space.low + found["x"].full().reshape(levels.shape) * space.span
        return Attempt(reached, bool(stats["success"]), stats["return_status"])

    def _shot(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objective and any spending, and their derivatives [kind, share]."""
        if self._last is None or self._last[0] != shares.tobytes():
            space = self._shooter.space
            levels = space.low + shares.reshape(-1, len(space.span)) * space.span
            found = self._shooter.adjoint(self._initial, levels)
            slopes = (found.slopes * space.span).reshape(len(found.totals), -1)
            self._last = (
                shares.tobytes(),
                found.totals * self._weights,
                (slopes.T * self._weights).T,
            )
        return self._last[1:]


class _Called(casadi.Callback):
    """A Python function of arrays with these shapes, as CasADi calls one."""

    def __init__(
        self,
        inputs: list[tuple[int, int]],
        outputs: list[tuple[int, int]],
        function: Callable[..., Any],
        jacobian: casadi.Callback | None = None,
    ):
        super().__init__()
        self._inputs, self._outputs = inputs, outputs
        self._function, self._jacobian = function, jacobian
        self.construct("called", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_sparsity_in(self, i: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(*self._inputs[i])

    def get_sparsity_out(self, i: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(*self._outputs[i])

    def has_jacobian(self) -> bool:
        return self._jacobian is not None

    def get_jacobian(self, name: str, inputs: list[str], outputs: list[str], options: Any) -> Any:
        assert self._jacobian is not None
        given = self._jacobian.mx_in()
        return casadi.Function(name, given, self._jacobian.call(given), inputs, outputs, options)

    def eval(self, arguments: list[casadi.DM]) -> list[Any]:
        return [self._function(*(argument.full() for argument in arguments))]


@contextmanager
def _interrupts_put_off(heard: list[FrameType | None]) -> Iterator[None]:
    """Note Ctrl-C in `heard`, and act on it afterwards.

    CasADi would catch the exception, and report it as one more way for IPOPT to fail.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda number, frame: heard.append(frame))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        while heard:
            handler(signal.SIGINT, heard.pop())
