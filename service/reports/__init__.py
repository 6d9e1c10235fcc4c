"""Pages for people. The API imports the modules that draw only when a report is asked for."""
