"""PPO in one file, in CleanRL's manner: a rollout across episodes, with same-step resets."""

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from torch import nn
from torch.distributions import Categorical

ENVS, STEPS, UPDATES, EPOCHS, MINIBATCHES, LAMBDA, CLIP = 32, 64, 15, 4, 4, 0.9, 0.2

torch.manual_seed(0)
envs = gym.make_vec("epi_envs:epi/HCV-v0", ENVS, autoreset_mode=AutoresetMode.SAME_STEP)
envs = gym.wrappers.vector.RecordEpisodeStatistics(envs)


def network(outputs):
    inputs = envs.single_observation_space.shape[0]
    return nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, outputs))


actor, critic = network(envs.single_action_space.n), network(1)
optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=5e-3)
observation, info = envs.reset(seed=0)
returns = []
for _ in range(UPDATES):
    rollout = []
    with torch.no_grad():
        for _ in range(STEPS):
            seen = torch.as_tensor(observation)
            choice = Categorical(logits=actor(seen))
            action = choice.sample()
            observation, reward, terminated, truncated, info = envs.step(action.numpy())
            outcome = torch.tensor(np.array([reward, ~terminated]), dtype=torch.float32)
            rollout.append((seen, action, choice.log_prob(action), *outcome))
            if "final_info" in info:
                returns.append(info["episode"]["r"].mean())
        seen, actions, old_log_probs, rewards, goes_on = map(
            torch.stack, zip(*rollout, strict=True)
        )
        values = critic(torch.cat([seen, torch.as_tensor(observation)[None]]))[..., 0]
        # The reward is discounted already, so there is no gamma.
        advantages = torch.zeros_like(values)
        for t in reversed(range(STEPS)):
            ahead = values[t + 1] + LAMBDA * advantages[t + 1]
            advantages[t] = rewards[t] + goes_on[t] * ahead - values[t]

    batch = seen, actions, old_log_probs, advantages[:-1], (advantages + values)[:-1]
    for _ in range(EPOCHS):
        for rows in torch.randperm(STEPS * ENVS).chunk(MINIBATCHES):
            x, action, old, advantage, target = (part.flatten(0, 1)[rows] for part in batch)
            advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
            ratio = (Categorical(logits=actor(x)).log_prob(action) - old).exp()
            gain = torch.min(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
            loss = 0.5 * (critic(x)[:, 0] - target).square().mean() - gain.mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()

print(f"return in the first and the last episodes: {returns[0]:.2f} {returns[-1]:.2f}")
