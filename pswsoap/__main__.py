from pswsoap.cli import main

main()
