"""A planner's questions about a station as it is built. They are all views of one computation:

    table + cars --play--> the chargers' energy --+ load - solar--> the meter --tariff--> a bill

``station`` plays, ``meter`` bills, and ``outcomes`` joins the two. ``search`` finds the table, and ``views`` has
``plan``, ``bill``, ``size_station`` and ``replay``.
"""
