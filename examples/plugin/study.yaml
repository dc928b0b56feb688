name: springs
seed: 1

parameters:
  force: {type: uniform, lower: 5, upper: 15}
  stiffness: {type: lognormal, mean: 200, std: 20}

models:
  chain:
    driver: {type: spring, springs: 3}

iterator: {type: monte_carlo, model: chain, num_samples: 200}
