"""PPO, DQN and SAC from Stable-Baselines3, and what they are given to learn from."""
