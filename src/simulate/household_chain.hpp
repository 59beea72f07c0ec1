#pragma once

#include <array>

// A home's demand as a continuous-time Markov chain. Written by scripts/fit_household_chain.py.
//
// Fitted to 526 measured days from two data sets, both under CC BY 4.0:
// - Hebrail and Berard, Individual Household Electric Power Consumption, UCI;
// - Barker et al., Smart* Microgrid, UMass.
namespace gridid::simulation {

// clang-format off
/// The demand in each state.
inline constexpr std::array<double, 12> kHouseholdKw{
    0.08749, 0.2156, 0.3394, 0.5112, 0.7463, 1.04, 1.414, 1.958, 2.707, 3.873, 5.815, 9.997};

/// The share of the time that is spent in each state.
inline constexpr std::array<double, 12> kHouseholdShares{
    0.0354, 0.1147, 0.1701, 0.1244, 0.1115, 0.09569, 0.1178, 0.07115, 0.07211, 0.05486, 0.02714, 0.005295};

/// The rate of jumps from the row's state to the column's.
inline constexpr std::array<std::array<double, 12>, 12> kHouseholdJumpsPerHour{{
    {0, 3.074, 0.3448, 0.1567, 0.08284, 0.06941, 0.05821, 0.01567, 0.02911, 0.02015, 0, 0.002239},
    {0.9682, 0, 3.889, 0.3483, 0.1126, 0.08016, 0.0698, 0.06496, 0.02142, 0.01589, 0.01382, 0.002073},
    {0.06805, 2.644, 0, 2.6, 0.2965, 0.137, 0.1175, 0.0881, 0.05127, 0.0289, 0.007924, 0.0004661},
    {0.03442, 0.2964, 3.571, 0, 3.289, 0.4398, 0.276, 0.1364, 0.1383, 0.06756, 0.02741, 0.00255},
    {0.032, 0.1323, 0.4694, 3.687, 0, 3.602, 0.6309, 0.32, 0.2311, 0.1088, 0.04481, 0.0007112},
    {0.029, 0.1069, 0.2585, 0.6147, 4.263, 0, 3.945, 0.7473, 0.4084, 0.1789, 0.09113, 0.0008285},
    {0.01279, 0.07068, 0.1616, 0.2706, 0.6112, 3.311, 0, 3.03, 0.8636, 0.2948, 0.1427, 0.0006731},
    {0.004456, 0.1036, 0.215, 0.2473, 0.4857, 0.9636, 5.113, 0, 4.615, 1.184, 0.4122, 0.008912},
    {0.007694, 0.02858, 0.1198, 0.2011, 0.3506, 0.5749, 1.427, 4.644, 0, 4.51, 0.8332, 0.03737},
    {0.00578, 0.03468, 0.06069, 0.1127, 0.1763, 0.3381, 0.6503, 1.517, 6.081, 0, 3.595, 0.1893},
    {0.002921, 0.008763, 0.03505, 0.09931, 0.2366, 0.3125, 0.6601, 1.028, 2.112, 7.399, 0, 2.036},
    {0, 0.05988, 0.01497, 0.04491, 0.08982, 0.05988, 0.1048, 0.1647, 0.4491, 1.946, 10.28, 0},
}};
// clang-format on

}  // namespace gridid::simulation
