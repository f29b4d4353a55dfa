"""The paper's policy: hides appliances by maximising the attacker's Bayesian risk."""
