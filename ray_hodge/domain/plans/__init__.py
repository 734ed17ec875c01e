"""Plans: domains that are drawn as obstacles, an area and gates, perhaps on several floors."""
