"""The presence audit: do a supplier's readings show getting up, going to bed and days away?"""
