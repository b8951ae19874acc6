"""One PPO network for all of Belgium's regions, when each minds its own cost or everyone's."""

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

import epi_envs

ENV = "covid-regions-continuous"


class Regions(VecEnv):
    """Each agent of each of `envs` is one of SB3's environments, so they share their weights."""

    def __init__(self, envs, seed):
        self.envs, self.agents, self.render_mode = envs, envs[0].possible_agents, None
        for i, env in enumerate(envs):
            env.reset(seed=seed * len(envs) + i)
        spaces = envs[0].observation_space(self.agents[0]), envs[0].action_space(self.agents[0])
        super().__init__(len(envs) * len(self.agents), *spaces)

    def reset(self):
        return np.array([seen for env in self.envs for seen in env.reset()[0].values()])

    def step_async(self, actions):
        self.actions = np.split(actions, len(self.envs))

    def step_wait(self):
        steps = [
            env.step(dict(zip(self.agents, actions, strict=True)))
            for env, actions in zip(self.envs, self.actions, strict=True)
        ]
        seen, rewards, ended = (
            np.array([x for s in steps for x in s[i].values()]) for i in range(3)
        )
        return self.reset() if ended.all() else seen, rewards, ended, [{} for _ in ended]

    def get_attr(self, name, indices=None):
        return [getattr(self, name)] * self.num_envs

    def close(self):
        for env in self.envs:
            env.close()

    set_attr = env_method = env_is_wrapped = None  # PPO needs none of these


def trained(shared_reward, steps, seed, **keywords):
    """The same model for every region."""
    envs = [epi_envs.parallel_env(ENV, shared_reward=shared_reward, **keywords) for _ in range(8)]
    model = PPO(
        "MlpPolicy",
        VecNormalize(Regions(envs, seed), gamma=0.97),
        n_steps=envs[0].whole.horizon,
        batch_size=envs[0].whole.horizon * 22,
        n_epochs=5,
        gamma=0.97,
        gae_lambda=0.9,
        learning_rate=lambda left: 2e-3 * left,
        policy_kwargs={"log_std_init": -0.5},
        seed=seed,
        device="cpu",
    )
    return dict.fromkeys(envs[0].possible_agents, model.learn(steps))


def main(steps=2_000_000, seed=0, skip="threshold,staged,rule,ppo,apg", **keywords):
    teams = {
        "own-reward": trained(False, steps, seed, **keywords),
        "shared-reward": trained(True, steps, seed, **keywords),
    }
    result = epi_envs.evaluate(ENV, teams, skip=skip, **keywords)
    print(result.table[["net_cost", "gain"]].round(3))
    print(result.by_stratum.round().to_string())
    return result


if __name__ == "__main__":
    main()
