"""From partners to the gateway: logons, submissions and the dispatcher."""
