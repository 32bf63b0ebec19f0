from noisyop.cli import main

main()
