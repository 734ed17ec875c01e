"""Live feeds: the gateway between fixes as they come and the regions that store and sum them."""
