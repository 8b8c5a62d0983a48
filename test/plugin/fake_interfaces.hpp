// A drive's interfaces as two arrays.
#include "runner.hpp"

struct Arrays : mrarl_ros::Interfaces {
  double *states, *commands;
  long refused;  // the command that cannot be written, or -1

  Arrays(double* given, double* taken, long busy = -1) : states(given), commands(taken), refused(busy) {}
  double read_state(std::size_t index) override { return states[index]; }
  bool write_command(std::size_t index, double value) override {
    if (static_cast<long>(index) != refused) commands[index] = value;
    return static_cast<long>(index) != refused;
  }
};

inline mrarl_ros::Names split(const std::string& text) {
  mrarl_ros::Names names(1);
  for (char c : text) c == ' ' ? names.push_back("") : names.back().push_back(c);
  return names;
}
