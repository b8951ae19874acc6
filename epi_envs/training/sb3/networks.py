"""SB3 policies whose critic sees more than their actor. The actor's entries come first."""

from collections.abc import Sequence
from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import MlpExtractor, create_mlp
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn


class _BlindActor(MlpExtractor):
    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return self.policy_net(features[:, : self.policy_net[0].in_features])


class InformedPolicy(ActorCriticPolicy):
    def __init__(self, *args: Any, seen: int, **kwargs: Any):
        self._seen = seen
        super().__init__(*args, **kwargs)

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _BlindActor(self.features_dim, self.net_arch, self.activation_fn)
        layers = self.mlp_extractor.policy_net
        layers[0] = nn.Linear(self._seen, layers[0].out_features)  # type: ignore[arg-type]


class DuelingNetwork(QNetwork):
    """Q is the state's value, less each lever's regret against its best choice.

    Choosing needs only the regrets, so the value may be informed. And a target is a value, not
    the largest of many noisy estimates.
    """

    def __init__(self, *args: Any, seen: int, counts: Sequence[int], **kwargs: Any):
        super().__init__(*args, **kwargs)
        self._seen, self.counts = seen, list(counts)
        shape = (self.net_arch, self.activation_fn)
        self.q_net = nn.Sequential(*create_mlp(seen, sum(counts), *shape))
        self.value_net = nn.Sequential(*create_mlp(self.features_dim, 1, *shape))

    def by_lever(self, observations: torch.Tensor) -> Sequence[torch.Tensor]:
        return self.q_net(observations[:, : self._seen]).split(self.counts, dim=1)

    def of(self, observations: torch.Tensor, actions: torch.Tensor) -> torch.Tensor:
        q = self.value_net(observations)
        for lever, part in enumerate(self.by_lever(observations)):
            q = q + part.gather(1, actions[:, lever, None]) - part.amax(dim=1, keepdim=True)
        return q


class DuelingPolicy(DQNPolicy):
    def __init__(self, *args: Any, seen: int, counts: Sequence[int], **kwargs: Any):
        self._shape = {"seen": seen, "counts": counts}
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        arguments = self._update_features_extractor(self.net_args, features_extractor=None)
        return DuelingNetwork(**arguments, **self._shape)  # type: ignore[arg-type]
