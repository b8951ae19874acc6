action_repeat: 4
ent_coef: 0.044225442259978466
gae_lambda: 0.9205526752143288
learning_rate: 0.0020554062603827007
net_arch: 8,8
num_envs: '2'
steps: '200'
