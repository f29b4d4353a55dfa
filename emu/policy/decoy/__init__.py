"""The decoy policy: covers an appliance's runs, and plays false ones among them."""
