"""What a stream holds: a ledger of every observation, and what the engine made of them."""
