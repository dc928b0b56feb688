name: plugin
seed: 1

parameters:
  length: {type: lognormal, mean: 1, std: 0.1}

models:
  pendulum:
    driver: {type: "my_driver.py:MyDriver", gravity: 9.81}

iterator: {type: monte_carlo, model: pendulum, num_samples: 1000}
