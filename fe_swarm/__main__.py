from fe_swarm.cli import main

main()
