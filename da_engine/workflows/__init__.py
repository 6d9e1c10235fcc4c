"""What a user can have done: assimilate, forecast, smooth, analyse, tune and experiment."""
