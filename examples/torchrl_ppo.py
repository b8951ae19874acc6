"""TorchRL's PPO loss on its own `GymEnv`, with an entry of `info` in the rollout."""

import torch
from tensordict.nn import TensorDictModule
from torch.distributions import Categorical
from torchrl.envs import GymEnv, check_env_specs, default_info_dict_reader
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import epi_envs  # noqa: F401 (registers the ids)

torch.manual_seed(0)
env = GymEnv("epi/HCV-v0", categorical_action_encoding=True)
env.auto_register_info_dict(info_dict_reader=default_info_dict_reader())
check_env_specs(env)
env.set_seed(0)

inputs, choices = env.observation_spec["observation"].shape[0], int(env.action_spec.n)
logits = TensorDictModule(MLP(inputs, choices, num_cells=[64]), ["observation"], ["logits"])
actor = ProbabilisticActor(logits, ["logits"], distribution_class=Categorical, return_log_prob=True)
critic = ValueOperator(MLP(inputs, 1, num_cells=[64]))
# The reward is discounted already, so gamma is 1.
advantage, loss = GAE(gamma=1, lmbda=0.9, value_network=critic), ClipPPOLoss(actor, critic)
optimiser = torch.optim.Adam(loss.parameters(), lr=3e-3)

for episode in range(5):  # it needs many more to learn
    with torch.no_grad():
        steps = advantage(env.rollout(1000, actor))
    for _ in range(4):
        terms = loss(steps)
        optimiser.zero_grad()
        (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
        optimiser.step()
    print(f"episode {episode}: {len(steps)} steps, net cost {steps['next', 'net_cost'].sum():,.0f}")
