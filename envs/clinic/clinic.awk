# A day at a walk-in clinic. Like many real programs, it reads an input file and writes a report.
#     awk -f clinic.awk input.txt
$2 == "=" { setting[$1] = $3 }

END {
    srand(setting["seed"])
    for (patient = 1; patient <= setting["patients"]; patient++) {
        arrival += -log(1 - rand()) * 5
        visit = -log(1 - rand()) * 18
        first = 1
        for (doctor = 2; doctor <= setting["doctors"]; doctor++) if (free[doctor] < free[first]) first = doctor
        start = free[first] > arrival ? free[first] : arrival
        free[first] = start + visit / (1 + 0.2 * setting["nurses"] / setting["doctors"])
        waited += start - arrival
    }
    cost = 60 * setting["doctors"] + 25 * setting["nurses"] + waited / 10
    printf "mean wait:  %.2f minutes\n", waited / setting["patients"] > "report.txt"
    printf "total cost: %.2f euros\n", cost > "report.txt"
}
