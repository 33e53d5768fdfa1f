"""The rules that any description is held to, whatever its columns are called.

Each finding is a doubt: it names the columns, the reading that was taken, and the option for each
rival reading. Evidence raises a doubt. It never picks the reading: that would flatter the model.
"""
