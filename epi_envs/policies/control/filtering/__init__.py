"""State estimation: the mixture of ensemble Kalman filters that MPC and `estimate` share."""
