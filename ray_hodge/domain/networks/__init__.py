"""Networks: maps that are ready for classifying trips, with their mesh, its regions and the weights on its edges."""
