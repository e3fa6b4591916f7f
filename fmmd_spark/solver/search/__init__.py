"""Are there k candidates without a conflict, within the quotas?"""
