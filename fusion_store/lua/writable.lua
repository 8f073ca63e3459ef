-- Does nothing. A store that takes no captures refuses to run it.
return 1
