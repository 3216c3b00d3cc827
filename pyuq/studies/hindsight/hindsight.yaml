title: The work of estimate against the best method in hindsight
on_request: true

experiments:
  heat-mode: &run
    kind: hindsight
    model: stochastic-heat
    tolerances: [4e-4, 1.5e-4]
  heat-energy: {<<: *run, parameters: {qoi: energy}, tolerances: [3e-3, 1.5e-3]}
  dean-kawasaki: {<<: *run, model: dean-kawasaki, tolerances: [6e-4, 2e-4]}
  burgers-shock: {<<: *run, model: burgers, tolerances: [4e-3, 2e-3]}
  burgers-karhunen-loeve:
    <<: *run
    model: burgers
    parameters: {initial: karhunen_loeve}
    tolerances: [2e-3, 1e-3]
  advection-32:
    <<: *run
    model: random-advection
    parameters: {pieces: 32}
    tolerances: [1e-3, 3e-4]
  advection-white:
    <<: *run
    model: random-advection
    parameters: {pieces: white}
    tolerances: [2e-3, 1e-3]
  euler-gravity:
    <<: *run
    model: euler-gravity
    parameters: {spread: 0.25}
    tolerances: [2.5e-3, 1.5e-3]
  euler-gravity-white:
    <<: *run
    model: euler-gravity
    parameters: {pieces: white}
    tolerances: [3e-3, 2e-3]
  shallow-water: {<<: *run, model: shallow-water, tolerances: [3e-3, 2e-3]}
  jin-xin: {<<: *run, model: jin-xin, parameters: {b: 0.5}, tolerances: [5e-3, 3e-3]}
  van-der-pol:
    <<: *run
    model: van-der-pol
    parameters: {final_time: 20, steps: 2000}
    tolerances: [1e-3, 5e-4]
  lorenz:
    <<: *run
    model: lorenz
    parameters: {final_time: 20, steps: 4000, component: z}
    tolerances: [4e-2, 2.5e-2]
  euler-2d: {<<: *run, model: euler-2d, parameters: {scheme: hancock}, tolerances: [6e-3, 4e-3]}

tables:
  hindsight:
    kind: hindsight
    experiments:
      [heat-mode, heat-energy, dean-kawasaki, burgers-shock, burgers-karhunen-loeve, advection-32,
       advection-white, euler-gravity, euler-gravity-white, shallow-water, jin-xin, van-der-pol,
       lorenz, euler-2d]
    caption: The median work of estimate over three seeds, pilot included, over its best rival's.
