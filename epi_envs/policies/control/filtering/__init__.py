"""State estimation: the ensemble Kalman filter that MPC and `estimate` share."""
