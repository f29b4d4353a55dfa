"""The appliance audit: can an attacker find a kettle's runs on a meter read every minute?"""
