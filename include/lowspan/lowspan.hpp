#pragma once

#include "lowspan/errors.hpp"
#include "lowspan/input.hpp"
#include "lowspan/matrix.hpp"
#include "lowspan/options.hpp"
#include "lowspan/qb.hpp"
#include "lowspan/report.hpp"
#include "lowspan/svd.hpp"
