// A world plugin for Gazebo Classic 11, by which another process steps the world. classic.py is the other end.
//
// The two speak over the inherited socket $LOCK_STEP_SOCKET, in the machine's byte order:
//   out: for each robot, its x, y and yaw (doubles), a byte for each landmark: 1 if its cameras see it,
//        and the range along each beam of its scanner, if it has one (doubles)
//   in:  a number of physics steps (uint32), then for each of those the speed of every wheel (doubles, rad/s)
// Gazebo ends when the socket closes.

#include <sys/socket.h>
#include <unistd.h>

#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <iostream>
#include <string>
#include <vector>

#include <gazebo/common/Events.hh>
#include <gazebo/common/Plugin.hh>
#include <gazebo/physics/Joint.hh>
#include <gazebo/physics/Link.hh>
#include <gazebo/physics/Model.hh>
#include <gazebo/physics/World.hh>
#include <gazebo/sensors/LogicalCameraSensor.hh>
#include <gazebo/sensors/RaySensor.hh>
#include <gazebo/sensors/SensorsIface.hh>

namespace {

constexpr double kTorque = 5.0;  // N m, more than a wheel's grip can use
const std::string kLandmark = "landmark_";

// gzserver would carry on after an exception, and its orderly shutdown waits for the thread that runs this plugin.
template <typename Pointer>
Pointer Require(Pointer pointer, const std::string &what) {
  if (!pointer) {
    std::cerr << "lock_step: there is no " << what << std::endl;
    _exit(1);
  }
  return pointer;
}

struct Robot {
  gazebo::physics::ModelPtr model;
  std::vector<gazebo::sensors::LogicalCameraSensorPtr> cameras;
  gazebo::sensors::RaySensorPtr scanner;
};

class LockStep : public gazebo::WorldPlugin {
 public:
  void Load(gazebo::physics::WorldPtr world, sdf::ElementPtr settings) override {
    socket_ = std::atoi(Require(std::getenv("LOCK_STEP_SOCKET"), "$LOCK_STEP_SOCKET"));
    landmarks_ = settings->Get<unsigned>("landmarks");
    for (auto entry = settings->GetElement("robot"); entry; entry = entry->GetNextElement("robot")) {
      const auto name = entry->Get<std::string>("name");
      Robot robot{Require(world->ModelByName(name), name), {}, nullptr};
      for (auto wheel = entry->GetElement("wheel"); wheel; wheel = wheel->GetNextElement("wheel")) {
        const auto joint = wheel->Get<std::string>();
        wheels_.push_back(Require(robot.model->GetJoint(joint), joint));
        wheels_.back()->SetParam("fmax", 0, kTorque);
      }
      const auto base = Require(robot.model->GetLink("base"), "base");
      for (unsigned index = 0; index < base->GetSensorCount(); ++index) {
        const auto sensor = gazebo::sensors::get_sensor(base->GetSensorName(index));
        if (const auto scanner = std::dynamic_pointer_cast<gazebo::sensors::RaySensor>(sensor)) {
          robot.scanner = scanner;
          continue;
        }
        robot.cameras.push_back(
            Require(std::dynamic_pointer_cast<gazebo::sensors::LogicalCameraSensor>(sensor), "camera on " + name));
      }
      robots_.push_back(robot);
    }
    connection_ = gazebo::event::Events::ConnectWorldUpdateEnd([this] { AfterStep(); });
  }

 private:
  void AfterStep() {
    while (next_ == speeds_.size()) {
      Report();
      std::uint32_t steps = 0;
      Read(&steps, sizeof steps);
      speeds_.resize(steps * wheels_.size());
      Read(speeds_.data(), speeds_.size() * sizeof(double));
      next_ = 0;
    }
    for (const auto &wheel : wheels_) wheel->SetParam("vel", 0, speeds_[next_++]);
  }

  void Report() {
    std::string report;
    for (const auto &robot : robots_) {
      const auto pose = robot.model->WorldPose();
      const double planar[] = {pose.Pos().X(), pose.Pos().Y(), pose.Rot().Yaw()};
      report.append(reinterpret_cast<const char *>(planar), sizeof planar);
      std::string seen(landmarks_, '\0');
      for (const auto &camera : robot.cameras) {
        camera->Update(true);  // Left to its own thread, a sensor lags behind the world.
        const auto image = camera->Image();
        for (const auto &model : image.model()) {
          if (model.name().rfind(kLandmark, 0) != 0) continue;
          const auto index = std::strtoul(model.name().c_str() + kLandmark.size(), nullptr, 10);
          if (index < landmarks_) seen[index] = 1;
        }
      }
      report += seen;
      if (robot.scanner) {
        std::vector<double> ranges;
        robot.scanner->Update(true);
        robot.scanner->Ranges(ranges);
        ranges.resize(robot.scanner->RangeCount(), NAN);
        report.append(reinterpret_cast<const char *>(ranges.data()), ranges.size() * sizeof(double));
      }
    }
    for (std::size_t done = 0; done < report.size();) {
      done += Moved(send(socket_, report.data() + done, report.size() - done, MSG_NOSIGNAL));
    }
  }

  void Read(void *target, std::size_t size) {
    for (std::size_t done = 0; done < size;) {
      done += Moved(recv(socket_, static_cast<char *>(target) + done, size - done, 0));
    }
  }

  static std::size_t Moved(ssize_t bytes) {
    if (bytes > 0) return bytes;
    if (bytes < 0 && errno == EINTR) return 0;
    _exit(0);
  }

  int socket_ = -1;
  std::size_t landmarks_ = 0, next_ = 0;
  std::vector<Robot> robots_;
  std::vector<gazebo::physics::JointPtr> wheels_;
  std::vector<double> speeds_;
  gazebo::event::ConnectionPtr connection_;
};

}  // namespace

GZ_REGISTER_WORLD_PLUGIN(LockStep)
