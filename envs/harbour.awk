# A day at a container quay, in awk: a simulator that is not Python. docs/programs.md runs it.
#     awk -f envs/harbour.awk -v cranes=4 -v berths=2 -v seed=1
# Ships come at random, wait for a berth, and are unloaded by its share of the cranes.
BEGIN {
    srand(seed)
    for (ship = 1; ship <= 40; ship++) {  # two draws a ship, so one seed gives every design the same ships
        arrival += -log(1 - rand()) * 0.6
        work = -log(1 - rand()) * 1.5
        first = 1
        for (berth = 2; berth <= berths; berth++) if (free[berth] < free[first]) first = berth
        start = free[first] > arrival ? free[first] : arrival
        free[first] = start + work / (cranes / berths) ^ 0.7
        hours += free[first] - arrival
    }
    print "ships served:", ship - 1
    print 20 * cranes + 10 * berths + hours
}
