"""Django, set up once for the process with a database for each server that there is."""
