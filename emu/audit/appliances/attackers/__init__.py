"""Those who try to tell, from the meter, when an appliance ran."""
