"""All that a learner remembers, as arrays. A checkpoint is taken between two rounds of episodes."""

from operator import attrgetter
from typing import Any

import numpy as np
import torch

from epi_envs.stored import Arrays, section

_REPLAYED = ("observations", "next_observations", "actions", "rewards", "dones")


def learner_state(model: Any) -> Arrays:
    arrays = {"counters": np.array([model.num_timesteps, model._n_updates])}
    for owner, state in model.get_parameters().items():
        if "optimizer" in owner:
            state = {
                f"{i}/{k}": v for i, moments in state["state"].items() for k, v in moments.items()
            }
        arrays |= {f"{owner}/{name}": tensor.numpy() for name, tensor in state.items()}
    if hasattr(model, "log_ent_coef"):
        arrays["log_ent_coef"] = model.log_ent_coef.detach().numpy()
    if buffer := getattr(model, "replay_buffer", None):
        arrays |= {f"replay/{name}": getattr(buffer, name)[: buffer.size()] for name in _REPLAYED}
        arrays["replay/position"] = np.array(buffer.pos)
    return arrays


def restore_learner(model: Any, arrays: Arrays, total_steps: int) -> None:
    """Raises KeyError, ValueError or RuntimeError where `arrays` belong to another model."""
    model.num_timesteps, model._n_updates = arrays["counters"].tolist()
    model._update_current_progress_remaining(model.num_timesteps, total_steps)
    for owner, state in model.get_parameters().items():
        saved = {name: torch.tensor(array) for name, array in section(arrays, owner).items()}
        if "optimizer" in owner:
            for name, tensor in saved.items():
                index, moment = name.split("/")
                state["state"].setdefault(int(index), {})[moment] = tensor
        attrgetter(owner)(model).load_state_dict(state if "optimizer" in owner else saved)
    if hasattr(model, "log_ent_coef"):
        model.log_ent_coef.data.copy_(torch.tensor(arrays["log_ent_coef"]))
    if buffer := getattr(model, "replay_buffer", None):
        filled = len(arrays["replay/rewards"])
        for name in _REPLAYED:
            getattr(buffer, name)[:filled] = arrays[f"replay/{name}"]
        buffer.pos, buffer.full = int(arrays["replay/position"]), filled == buffer.buffer_size
    if hasattr(model, "exploration_schedule") and model.num_timesteps:
        model._n_calls = model.num_timesteps // model.n_envs
        model.exploration_rate = model.exploration_schedule(model._current_progress_remaining)
