from ray_hodge.cli.main import main

main()
