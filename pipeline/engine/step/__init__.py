"""What a step sees, and what keeps its work safe: the contract, the package, the draft and the lease."""
