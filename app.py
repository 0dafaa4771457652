from sae_core.dashboard.frame import navigation

navigation().run()
