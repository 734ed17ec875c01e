"""The Ray engine, which runs each region as a Ray actor. No other package imports Ray."""
