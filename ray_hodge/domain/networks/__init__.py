"""Networks: a domain with its mesh, partition and forms, as it is stored and given to regions."""
