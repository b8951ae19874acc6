"""A film of the shipped malaria agent, written to videos/. It needs moviepy."""

import gymnasium as gym

import epi_envs

agent = epi_envs.load_agent("malaria", "ppo")
env = gym.make("epi/Malaria-v0", render_mode="rgb_array")
env = gym.wrappers.RecordVideo(env, "videos", video_length=52)  # the first year
observation, info = env.reset(seed=0)
terminated = False
while not terminated:
    action, _ = agent.predict(observation)
    observation, reward, terminated, truncated, info = env.step(action)
env.close()
